from gridsim.cli import main

main()
