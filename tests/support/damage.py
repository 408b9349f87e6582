"""What a failing disk does to a file."""


def write_zeros(path):
    with path.open("r+b") as file:
        file.seek(1024)
        file.write(bytes(min(4096, path.stat().st_size - 1024)))


def flip_a_bit(path):
    """A high one of the last number, which puts an index far out of range."""
    with path.open("r+b") as file:
        file.seek(-1, 2)
        last = file.read(1)[0]
        file.seek(-1, 2)
        file.write(bytes([last ^ 0x40]))


def cut_short(path):
    with path.open("r+b") as file:
        file.truncate(1000)


def remove(path):
    path.unlink()


HARMS = write_zeros, flip_a_bit, cut_short, remove
