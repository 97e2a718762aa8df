"""Check and time the GPU path on a real card:  python -m bench.card [PART ...] [--data FOLDER]"""
