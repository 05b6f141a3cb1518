import gc
import sys

if __name__ == "__main__":
    # By default, Python spends over a second looking for garbage among the modules that it imports.
    gc.set_threshold(20_000)
    if sys.argv[1:2] == ["check"]:  # it must start without Hydra, Ray and the rest
        from raysearch.cli.check import main
    else:
        from raysearch.cli.main import main
    main()
