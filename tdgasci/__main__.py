"""`python -m tdgasci` is the `tdgasci` command."""

from tdgasci.cli.process import restart_with_huge_pages, spare_the_collector


def start() -> None:
    restart_with_huge_pages()
    spare_the_collector()
    from tdgasci.cli.main import main

    main()


if __name__ == "__main__":
    start()
