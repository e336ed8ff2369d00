import sys

from spmcmc.cli import main

sys.exit(main())
