"""A zipper code's chain and its sliding-window decoders, written plainly."""

import numpy as np
from feclink._kernels.llr8 import GRID, threshold_codes


class Chain:
    """`members[block, word]` lists a word's bits as indices into all sent bits; the last index is a 0."""

    def __init__(self, code, blocks):
        self.code, (words, copied, _) = code, code.sources.shape
        sent = code.component.n - copied
        own = np.arange(blocks * words * sent).reshape(blocks, words, sent)
        back, word, bit = np.moveaxis(code.sources, 2, 0)
        source_block = np.arange(blocks)[:, None, None] - back
        is_zero = (back < 0) | (source_block < 0)
        is_zero[0, : code.idle_words] = True
        self.zero = own.size
        copies = np.where(is_zero, self.zero, own[source_block.clip(0, blocks - 1), word, bit])
        self.members, self.shape = np.concatenate([copies, own], axis=2), own.shape

    def words(self, sent):
        return np.append(self.code.word_rows(sent).ravel(), 0)[self.members]

    def groups(self, block):
        """Runs of words that share no bit, the last first."""
        runs, used = [[]], set()
        for word, members in enumerate(self.members[block]):
            later = {index for index in members.tolist() if index != self.zero}
            if later & used:
                runs.append([])
                used = set()
            runs[-1].append(word)
            used |= later
        return runs[::-1]


def on_grid(weight):
    return GRID[threshold_codes(np.array(weight))]


def decode(code, llrs, window, iterations, table=None, sent=None, is_chain_start=True, calls=None):
    """With `sent` words, a genie prevents miscorrections. `calls` gains each block's BDD calls."""
    chain = Chain(code, len(llrs))
    values = np.append(code.word_rows(llrs).ravel(), np.inf)
    channel, sizes = (values < 0).astype(np.uint8), np.abs(values)
    truth = None if sent is None else np.append(code.word_rows(sent).ravel(), 0)
    bits, given, first_whole = channel.copy(), [], 0 if is_chain_start else code.memory
    groups = [chain.groups(min(block, 1)) for block in range(min(2, len(llrs)))][-1]
    for head in range(len(llrs) + window - 1):
        for iteration in range(iterations):
            for block in range(min(head, len(llrs) - 1), max(head - window + 2, first_whole) - 1, -1):
                is_soft = table and iteration < table.iterations and head - block < table.places
                entry = iteration * table.places + head - block if is_soft else None
                weights = (on_grid(table.disagree[entry]), on_grid(table.fail[entry])) if is_soft else None
                for group in groups:
                    members = chain.members[block, group]
                    if calls is not None:
                        calls[block] += np.count_nonzero(code.component.decode(bits[members]).corrected)
                    bits[members] = _decoded(code.component, members, bits, channel, sizes, weights, truth)
        if head >= window - 1:
            given.append(bits[:-1].reshape(chain.shape)[head - window + 1].copy())
    return code.message_of_rows(np.array(given))


def _decoded(component, members, bits, channel, sizes, weights, truth):
    words, channel, sizes = bits[members], channel[members], sizes[members]
    if truth is not None:
        is_near = (words != truth[members]).sum(axis=1, keepdims=True) <= component.t
        return np.where(is_near, truth[members], words)
    decoded, corrected = component.decode(words)
    disagree, fail = weights or (np.inf, None)
    result = np.where((decoded == channel) | (sizes < disagree), decoded, words)
    return result if fail is None else np.where(corrected[:, None] < 0, channel ^ (sizes < fail), result)
