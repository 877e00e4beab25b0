// LU factorisation along a wall, cell by cell and without pivoting (a frontal method).
//
// A cell shares its last node with the next cell. Eliminating its other nodes leaves a Schur
// complement on that node, which is added to the next cell's matrix. The last cell eliminates all
// of its nodes. A function that takes `first` and `end` treats the pivots from first to end - 1.

enum { OWN_UNKNOWNS = CELL_UNKNOWNS - FIELDS };  // those that the next cell does not share

INLINE void eliminate(CellMatrix matrix, int first, int end) {
  UNROLLED for (int pivot = first; pivot < end; pivot++) {
    const Lanes inverse = lanes_reciprocal(matrix[pivot][pivot]);
    matrix[pivot][pivot] = inverse;
    for (int row = pivot + 1; row < CELL_UNKNOWNS; row++) {
      const Lanes multiplier = matrix[row][pivot] * inverse;
      matrix[row][pivot] = multiplier;
      UNROLLED for (int column = pivot + 1; column < CELL_UNKNOWNS; column++) {
        matrix[row][column] -= multiplier * matrix[pivot][column];
      }
    }
  }
}

// Replace the cells' matrices by their LU factors, with the reciprocal of each pivot.
static void factor(CellMatrix *matrices, int cells) {
  for (int cell = 0; cell < cells; cell++) {
    // Add the Schur complement that the previous cell has left.
    for (int row = 0; cell > 0 && row < FIELDS; row++) {
      for (int column = 0; column < FIELDS; column++) {
        matrices[cell][row][column] +=
            matrices[cell - 1][OWN_UNKNOWNS + row][OWN_UNKNOWNS + column];
      }
    }
    eliminate(matrices[cell], 0, OWN_UNKNOWNS);
  }
  eliminate(matrices[cells - 1], OWN_UNKNOWNS, CELL_UNKNOWNS);
}

// Solve with one cell's part of L.
INLINE void substitute_forward(CellMatrix factors, int first, int end, Blocks *rows, int blocks) {
  for (int block = 0; block < blocks; block++) {
    Lanes x[CELL_UNKNOWNS];
    UNROLLED for (int row = first; row < CELL_UNKNOWNS; row++) {
      x[row] = rows[row][block];
      UNROLLED for (int pivot = first; pivot < end; pivot++) {
        if (pivot < row) x[row] -= factors[row][pivot] * x[pivot];
      }
      rows[row][block] = x[row];
    }
  }
}

// Solve with one cell's part of U. The rows from `end` on are solved already.
INLINE void substitute_backward(CellMatrix factors, int first, int end, Blocks *rows, int blocks) {
  for (int block = 0; block < blocks; block++) {
    Lanes x[CELL_UNKNOWNS];
    UNROLLED for (int row = CELL_UNKNOWNS - 1; row >= first; row--) {
      x[row] = rows[row][block];
      if (row >= end) continue;
      UNROLLED for (int column = CELL_UNKNOWNS - 1; column > row; column--) {
        x[row] -= factors[row][column] * x[column];
      }
      x[row] *= factors[row][row];
      rows[row][block] = x[row];
    }
  }
}

// Replace the right-hand sides in the first `blocks` blocks of the rows by their solutions.
static void substitute(CellMatrix *factors, int cells, Blocks *rows, int blocks) {
  const int last = cells - 1;
  for (int cell = 0; cell < cells; cell++) {
    substitute_forward(factors[cell], 0, OWN_UNKNOWNS, rows + cell * OWN_UNKNOWNS, blocks);
  }
  Blocks *last_rows = rows + last * OWN_UNKNOWNS;
  substitute_forward(factors[last], OWN_UNKNOWNS, CELL_UNKNOWNS, last_rows, blocks);
  substitute_backward(factors[last], OWN_UNKNOWNS, CELL_UNKNOWNS, last_rows, blocks);
  for (int cell = last; cell >= 0; cell--) {
    substitute_backward(factors[cell], 0, OWN_UNKNOWNS, rows + cell * OWN_UNKNOWNS, blocks);
  }
}
