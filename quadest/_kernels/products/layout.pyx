"""From checked CSR arrays to the slices of maps.h, and back."""

cimport cython
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memcmp, memcpy, memmove, memset

from quadest._kernels.products.maps cimport (
    QD_CHUNK, QD_DIAGONALS, QD_GATHERED, QD_LONG_ROWS, QD_NEAR, SparseMap, qd_distance, qd_slice,
)
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np

cdef enum:
    REMEMBERED = 1024  # earlier slices that a new one is compared with, by hash
    ROW_OVERHEAD = 8  # slots that the horizontal sums of long rows are worth


cdef extern from "Python.h":
    char* PyByteArray_AsString(object array)
    int PyByteArray_Resize(object array, Py_ssize_t size) except -1

cdef extern from * nogil:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    static void ask_for_huge_pages(char *start, size_t size) {
    #ifdef MADV_HUGEPAGE
        size_t lead = (uintptr_t)start % 4096;
        if (size >= 1 << 22) madvise(start - lead, size + lead, MADV_HUGEPAGE);
    #endif
    }
    """
    void ask_for_huge_pages(char* start, size_t size)


cdef class Buffer:
    """Aligned memory that grows by realloc, so that no second copy of A ever exists."""

    cdef bytearray storage
    cdef Py_ssize_t offset

    def __cinit__(self):
        self.storage = bytearray()

    cdef void* resize(self, Py_ssize_t size, Py_ssize_t used) except NULL:
        PyByteArray_Resize(self.storage, size + 128)
        cdef char* start = PyByteArray_AsString(self.storage)
        cdef Py_ssize_t offset = -<uintptr_t>start % 64
        ask_for_huge_pages(start, size)
        if offset != self.offset:
            memmove(start + offset, start + self.offset, used)
        self.offset = offset
        return start + offset

    cdef object array(self, dtype, Py_ssize_t count):
        return np.frombuffer(self.storage, dtype, count, self.offset)


cdef inline int64_t most_diagonals(int64_t entries, int parts) noexcept nogil:
    """Diagonals need no gather and one index a slot, which pays for this much padding."""
    return entries * 7 // 32 + 1 if parts == 1 else (entries * 21 + 32) // 64


@cython.final
cdef class Arranger:
    """An entry has one or two `parts`, and a slice has `height` rows of such entries."""

    cdef int parts, height
    cdef const int64_t* starts
    cdef const int32_t* columns
    cdef const double* entries
    cdef Py_ssize_t rows
    cdef Buffer value_buffer, index_buffer
    cdef double* values
    cdef int32_t* indices
    cdef qd_slice* slices
    cdef int64_t slot, index, slot_room, index_room, count, work
    cdef int32_t seen[REMEMBERED]

    cdef inline int64_t start(self, Py_ssize_t row) noexcept nogil:
        return self.starts[min(row, self.rows)]

    cdef inline int64_t length(self, Py_ssize_t row) noexcept nogil:
        return self.start(row + 1) - self.start(row)

    cdef resize(self, int64_t slots, int64_t indices):
        self.values = <double*>self.value_buffer.resize(64 * slots, 64 * self.slot)
        self.indices = <int32_t*>self.index_buffer.resize(4 * indices, 4 * self.index)
        self.slot_room, self.index_room = slots, indices

    cdef int reserve(self, Py_ssize_t row, int64_t slots) except -1 nogil:
        """Make room for one more slice, growing to the size that the rows so far predict."""
        if self.slot + slots <= self.slot_room and self.index + 8 * slots + 16 <= self.index_room:
            return 0
        cdef double rest = <double>self.starts[self.rows] / (self.start(row) + 1)
        cdef double growth = min(1.5, max(1.126, 1.02 * rest))
        with gil:
            self.resize(
                max(self.slot_room, <int64_t>(growth * self.slot) + slots),
                max(self.index_room, <int64_t>(growth * self.index) + 8 * slots + 16),
            )
        return 0

    cdef qd_slice* add(self, int kind, int64_t slots, int64_t indices) noexcept nogil:
        cdef qd_slice* new = self.slices + self.count
        new.index, new.slot, new.slots, new.row, new.kind = self.index, self.slot, slots, 0, kind
        new.run = 1
        self.count += 1
        self.slot += slots
        self.index += indices
        self.work += slots + 2 if kind == QD_DIAGONALS else 2 * slots + 6
        return new

    cdef inline void put(self, double* value, int64_t at) noexcept nogil:
        """Copy an entry, or for a negative position, a zero."""
        value[0] = self.entries[self.parts * at] if at >= 0 else 0
        if self.parts == 2:
            value[1] = self.entries[2 * at + 1] if at >= 0 else 0

    cdef int try_diagonals(self, Py_ssize_t row) except -1 nogil:
        """Merge a slice's rows by their distance from the diagonal, unless that pads too much."""
        cdef int height = self.height, parts = self.parts
        cdef int64_t limit = most_diagonals(self.start(row + height) - self.start(row), parts)
        cdef int64_t slots = 0
        cdef int64_t at[8]
        cdef int64_t end[8]
        cdef int32_t offset[8]
        cdef int32_t least
        cdef int r
        self.reserve(row, limit)
        cdef double* values = self.values + 8 * self.slot
        for r in range(height):
            at[r], end[r] = self.start(row + r), self.start(row + r + 1)
        while True:
            least = INT32_MAX
            for r in range(height):
                offset[r] = self.columns[at[r]] - (row + r) if at[r] < end[r] else INT32_MAX
                least = min(least, offset[r])
            if least == INT32_MAX:
                break
            if slots == limit:
                return False
            for r in range(height):
                self.put(values + 8 * slots + parts * r, at[r] if offset[r] == least else -1)
                at[r] += offset[r] == least
            self.indices[self.index + slots] = parts * least
            slots += 1
        self.add(QD_DIAGONALS, slots, slots).row = parts * row
        self.share_with_twin()
        return True

    cdef void share_with_twin(self) noexcept nogil:
        """Store equal slices once: a stencil with constant coefficients then stays in cache."""
        cdef qd_slice* new = self.slices + self.count - 1
        cdef const double* values = self.values + 8 * <int64_t>new.slot
        cdef uint64_t key = 0, bits = 0
        cdef Py_ssize_t i, size = new.slots
        for i in range(8 * size):
            memcpy(&bits, values + i, 8)
            key += ((bits >> 32) ^ bits) * <uint64_t>(2 * i * i + 1)
        for i in range(new.slots):
            key = 31 * key + <uint64_t>self.indices[new.index + i]
        key = (key * 0x9E3779B97F4A7C15ULL >> 40) % REMEMBERED
        cdef qd_slice* twin = self.slices + max(self.seen[key] - 1, 0)
        if (
            self.seen[key] and twin.slots == new.slots
            and memcmp(self.indices + twin.index, self.indices + new.index, 4 * size) == 0
            and memcmp(self.values + 8 * <int64_t>twin.slot, values, 64 * size) == 0
        ):
            self.slot, self.index = new.slot, new.index
            new.slot, new.index = twin.slot, twin.index
        else:
            self.seen[key] = self.count

    cdef int32_t least_column(self, const int32_t* rows) noexcept nogil:
        """Return it for real rows whose columns are all within 16 bits of it, or else -1."""
        cdef int32_t least = INT32_MAX, most = -1
        cdef int r
        for r in range(8 if self.parts == 1 else 0):
            if self.length(rows[r]):
                least = min(least, self.columns[self.start(rows[r])])
                most = max(most, self.columns[self.start(rows[r] + 1) - 1])
        return least if least <= most and most - least < 65536 else -1

    cdef int add_gathered(self, const int32_t* rows, Py_ssize_t progress) except -1 nogil:
        """Store a slice's rows, longest first, side by side or one after another."""
        cdef int64_t longest = self.length(rows[0]), in_turn = 0, at = 0, j, size, length, start
        cdef int r, height = self.height, parts = self.parts
        for r in range(height):
            in_turn += (self.length(rows[r]) + height - 1) // height
        cdef bint across = in_turn + ROW_OVERHEAD < longest
        cdef int64_t slots = in_turn if across else longest, step = 1 if across else height
        cdef int32_t least = -1 if across else self.least_column(rows), column
        cdef int header = 2 * height if across else height + (least >= 0)
        self.reserve(progress, slots)
        cdef double* values = self.values + 8 * self.slot
        cdef int32_t* indices = self.indices + self.index
        if least >= 0:
            memset(indices + header, 0, 16 * slots)
        for r in range(height):
            start, length = self.start(rows[r]), self.length(rows[r])
            size = (length + height - 1) // height * height if across else longest
            indices[r] = parts * rows[r]
            if across:
                indices[height + r] = size // height
            for j in range(size):
                self.put(values + parts * (at + j * step), start + j if j < length else -1)
                column = self.columns[start + j] if j < length else max(least, 0)
                if least < 0:
                    indices[header + at + j * step] = parts * column
                else:
                    indices[header + 4 * j + r // 2] |= <uint32_t>(column - least) << 16 * (r % 2)
            at += size if across else 1
        if least < 0:
            self.add(QD_LONG_ROWS if across else QD_GATHERED, slots, header + height * slots)
        else:
            indices[8] = least
            self.add(QD_NEAR, slots, header + 4 * slots)
        return 0

    cdef int add_chunk(self, Py_ssize_t chunk) except -1 nogil:
        cdef int32_t left[QD_CHUNK]
        cdef Py_ssize_t i, count = 0, row = chunk * (QD_CHUNK // self.parts)
        cdef Py_ssize_t stop = min(row + QD_CHUNK // self.parts, self.rows)
        while row < stop:
            if not self.try_diagonals(row):
                for i in range(self.height):
                    left[count + i] = row + i
                count += self.height
            row += self.height
        self.mark_runs(chunk * (QD_CHUNK // 8))
        if count:
            self.sort_by_length(left, count)
        for i in range(count // self.height):
            self.add_gathered(left + i * self.height, stop)
        return 0

    cdef void mark_runs(self, int64_t first) noexcept nogil:
        cdef qd_slice* piece = self.slices + self.count - 2
        while piece >= self.slices + first:
            if piece[1].row == piece.row + 8 and piece[1].slots == piece.slots and not memcmp(
                self.indices + piece.index, self.indices + piece[1].index, 4 * <size_t>piece.slots
            ):
                piece.run = piece[1].run + 1
            piece -= 1

    cdef void sort_by_length(self, int32_t* rows, Py_ssize_t count) noexcept nogil:
        """A stable radix sort, longest first: neighbours of equal length stay neighbours."""
        cdef int32_t copy[QD_CHUNK]
        cdef int position[65]
        cdef int64_t longest = 0
        cdef int shift = 0, digit
        cdef Py_ssize_t i
        for i in range(count):
            longest = max(longest, self.length(rows[i]))
        while longest >> shift:
            memcpy(copy, rows, 4 * count)
            memset(position, 0, sizeof(position))
            for i in range(count):
                position[64 - (self.length(copy[i]) >> shift & 63)] += 1
            for digit in range(64):
                position[digit + 1] += position[digit]
            for i in range(count):
                digit = 63 - (self.length(copy[i]) >> shift & 63)
                rows[position[digit]] = copy[i]
                position[digit] += 1
            shift += 6


def arrange(
    const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
    Py_ssize_t width, int parts=1,
):
    """Return the SparseMap of CSR arrays that are valid, sorted and free of duplicates.

    Complex entries come as two `parts` each.
    """
    if entries.shape[0] != parts * columns.shape[0]:
        raise ValueError("the entries do not fit the columns")
    cdef Arranger self = Arranger.__new__(Arranger)
    self.rows, self.parts, self.height = starts.shape[0] - 1, parts, 8 // parts
    cdef Py_ssize_t chunk, chunks = (parts * self.rows + QD_CHUNK - 1) // QD_CHUNK
    slices = np.empty(((parts * self.rows + 7) // 8) * sizeof(qd_slice) // 8, np.int64)
    work = np.zeros(chunks + 1, np.int64)
    cdef int64_t[::1] slice_view = slices, work_view = work
    cdef double due = 0
    self.slices = <qd_slice*>&slice_view[0]
    self.starts = &starts[0]
    if entries.shape[0]:
        self.columns, self.entries = &columns[0], &entries[0]
    cdef int64_t room = min(most_diagonals(columns.shape[0], parts), 1024)
    self.value_buffer, self.index_buffer = Buffer(), Buffer()
    self.resize(room, 8 * room + 16)
    with nogil:
        for chunk in range(chunks):
            poll_signals(&due)
            self.add_chunk(chunk)
            work_view[chunk + 1] = self.work
    self.resize(self.slot, self.index)
    values = self.value_buffer.array(np.float64, 8 * self.slot + 1)
    indices = self.index_buffer.array(np.int32, self.index + 1)
    return SparseMap((parts * self.rows, parts * width, slices, indices, values, work), parts)


cdef Py_ssize_t list_entries(
    SparseMap matrix, int parts, int32_t* rows, int32_t* columns, double* entries
) noexcept nogil:
    """Count the nonzero entries, and write them out unless the pointers are null."""
    cdef Py_ssize_t i, at, count = 0, owner, owner_end, row, column, height = 8 // parts
    cdef const qd_slice* piece
    cdef const int32_t* index
    cdef const double* value
    for i in range((matrix.rows + 7) // 8):
        piece = matrix.matrix.slices + i
        index = matrix.matrix.indices + piece.index
        owner, owner_end = -1, 0
        for at in range(height * piece.slots):
            value = matrix.matrix.values + 8 * <int64_t>piece.slot + parts * at
            if value[0] == 0 and value[parts - 1] == 0:
                continue
            count += 1
            if rows == NULL:
                continue
            entries[parts * (count - 1)], entries[parts * count - 1] = value[0], value[parts - 1]
            if piece.kind == QD_DIAGONALS:
                row = piece.row + parts * (at & (height - 1))
                column = row + index[parts * at // 8]
            elif piece.kind == QD_GATHERED:
                row, column = index[at & (height - 1)], index[height + at]
            elif piece.kind == QD_NEAR:
                row, column = index[at % 8], index[8] + qd_distance(index[9 + at // 2], at)
            else:
                while at >= owner_end:
                    owner += 1
                    owner_end += height * index[height + owner]
                row, column = index[owner], index[2 * height + at]
            rows[count - 1], columns[count - 1] = row >> (parts - 1), column >> (parts - 1)
    return count


def coordinates(SparseMap matrix not None):
    """Return the nonzero entries, their rows and their columns."""
    cdef int parts = matrix.parts
    cdef Py_ssize_t count = list_entries(matrix, parts, NULL, NULL, NULL)
    where, entries = np.empty((2, count), np.int32), np.empty(parts * count)
    cdef int32_t[:, ::1] where_view = where
    cdef double[::1] entry_view = entries
    if count:
        with nogil:
            list_entries(matrix, parts, &where_view[0, 0], &where_view[1, 0], &entry_view[0])
    return entries.view(complex if parts == 2 else float), where[0], where[1]
