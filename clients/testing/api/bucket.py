class Bucket:
    """A token bucket. Output that is charged after admission can take it below zero."""

    def __init__(self, api, limit, seconds=60, share_left=1.0):
        self.api, self.limit, self.rate = api, limit, limit / seconds
        self._left, self._at = limit * share_left, api.now()

    def take(self, amount):
        """Returns what is then left."""
        with self.api.lock:
            now = self.api.now()
            self._left = min(self.limit, self._left + (now - self._at) * self.rate) - amount
            self._at = now
            return self._left

    @property
    def left(self):
        return max(self.take(0), 0)

    def wait(self, amount):
        """Seconds until it holds that much."""
        return max(amount - self.take(0), 0) / self.rate


def longest_wait(buckets, needs):
    """The wait until every bucket holds what is needed of it, and the name of the slowest."""
    return max((buckets[name].wait(amount), name) for name, amount in needs.items())
