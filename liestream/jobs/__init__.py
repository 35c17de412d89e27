"""What the commands do outside `liestream run`: calibrating, training, exporting, serving and `doctor`."""
