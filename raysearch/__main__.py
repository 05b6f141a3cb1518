import sys

if __name__ == "__main__":
    if sys.argv[1:2] == ["check"]:  # it must start without Hydra, Ray and the rest
        from raysearch.cli.check import main
    else:
        from raysearch.cli.main import main
    main()
