"""python -m asmon_cli"""

from asmon_cli.main import main

if __name__ == "__main__":
    main()
