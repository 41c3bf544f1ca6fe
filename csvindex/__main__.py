import sys

from csvindex.cli import main

sys.exit(main())
