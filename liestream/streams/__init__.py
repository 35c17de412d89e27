"""What every stream relies on: clocks, the event loop, device protocols, the bounded queue and histories by stamp."""
