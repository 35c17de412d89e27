"""`liestream train gestures`: from folders of pictures to a model file."""

from pathlib import Path

from liestream.atomic_file import atomic_write
from liestream.devices.video import IMAGE_SUFFIXES, read_images
from liestream.errors import InputError
from liestream.messages.gestures import KINDS
from liestream.vision.gestures.classifier import MOST_EXAMPLES, GestureModel
from liestream.vision.gestures.reader import largest_hand


def train_gestures(folder: Path, out: Path, *, force: bool = False) -> tuple[GestureModel, list[str]]:
    """Fits and saves a model. Returns it, and the pictures in which no hand was found."""
    layout = f"put the pictures into folders named {', '.join(KINDS)}"
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; {layout}, and give the folder that holds those")
    with atomic_write(out, (".json",), force=force, inputs=()) as draft:
        pictures = _pictures(folder)
        if stray := [file.parent for file in folder.glob("[!.]*/*") if file.parent.name not in KINDS]:
            raise InputError(f"{stray[0]} is no gesture; {layout}")
        files = [file for kind in KINDS for file in _pictures(folder / kind)]
        if not 0 < len(files) <= MOST_EXAMPLES:
            raise InputError(f"{folder} has {len(files)} examples; {layout}, at most {MOST_EXAMPLES} in all")
        table = next((next(read_images(file)) for file in pictures if file.stem == "table"), None)
        features, kinds, skipped = [], [], []
        for file in files:
            image = next(read_images(file))
            if table is not None and image.shape[:2] != table.shape[:2]:
                raise InputError(f"{file} differs in size from the table's picture; take all with one camera")
            if (hand := largest_hand(image, table)) is None:
                skipped.append(str(file))
            else:
                features.append(hand.features)
                kinds.append(file.parent.name)
        try:
            model = GestureModel(features, kinds)
        except InputError as error:
            unseen = f", and in {len(skipped)} pictures no hand reaches in from the border" * bool(skipped)
            raise InputError(f"{folder}: {error}{unseen}") from None
        model.save(draft)
    return model, skipped


def _pictures(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("[!.]*") if file.suffix.lower() in IMAGE_SUFFIXES)
