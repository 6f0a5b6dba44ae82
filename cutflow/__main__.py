from cutflow.cli.main import main

main()
