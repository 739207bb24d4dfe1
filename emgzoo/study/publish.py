from emgzoo.publishing.publish import main, publish

__all__ = ["publish"]

if __name__ == "__main__":
    main()
