from emgzoo.publishing.average_postures import main

if __name__ == "__main__":
    main()
