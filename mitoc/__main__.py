from mitoc.cli import main

main()
