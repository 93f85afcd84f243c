from fempattern.cli import main

main()
