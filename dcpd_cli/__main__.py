"""``python -m dcpd_cli`` is the ``dcpd`` command."""

from dcpd_cli.cli.main import main

if __name__ == "__main__":
    main()
