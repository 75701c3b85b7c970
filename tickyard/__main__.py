from tickyard.cli import main

main()
