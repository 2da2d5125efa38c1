from railstream.cli.main import main

main()
