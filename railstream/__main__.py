import atexit
import gc


def start() -> None:
    """The program. Left as it is, the garbage collector would take a third of a short run, half of that at its end."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from railstream.cli.main import main

    main()


if __name__ == "__main__":
    start()
