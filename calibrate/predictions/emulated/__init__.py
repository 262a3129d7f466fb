"""An emulator of concentrations across cosmologies: its inputs, its training, where it is kept, and reading it."""
