// Gaussian elimination along a wall, cell by cell and without pivoting.
// A cell shares its last node with the next one. Eliminating its other nodes leaves a Schur complement on that node,
// which is added to the next cell's matrix. The last cell eliminates all its nodes.

enum { OWN_UNKNOWNS = CELL_UNKNOWNS - FIELDS };

INLINE void factor_rows(CellMatrix matrix, int first, int last) {
  UNROLLED for (int pivot = first; pivot < last; pivot++) {
    const Lanes inverse = matrix[pivot][pivot] = lanes_reciprocal(matrix[pivot][pivot]);
    for (int row = pivot + 1; row < CELL_UNKNOWNS; row++) {
      const Lanes multiplier = matrix[row][pivot] *= inverse;
      UNROLLED for (int column = pivot + 1; column < CELL_UNKNOWNS; column++) {
        matrix[row][column] -= multiplier * matrix[pivot][column];
      }
    }
  }
}

// Replace the cells' matrices by their LU factors, with the pivots inverted.
static void factor(CellMatrix *matrices, int cells) {
  for (int cell = 0; cell < cells; cell++) {
    for (int row = 0; cell > 0 && row < FIELDS; row++) {
      for (int column = 0; column < FIELDS; column++) {
        matrices[cell][row][column] += matrices[cell - 1][OWN_UNKNOWNS + row][OWN_UNKNOWNS + column];
      }
    }
    factor_rows(matrices[cell], 0, OWN_UNKNOWNS);
  }
  factor_rows(matrices[cells - 1], OWN_UNKNOWNS, CELL_UNKNOWNS);
}

INLINE void substitute_forward(CellMatrix factors, int first, int last, Blocks *rows, int blocks) {
  for (int block = 0; block < blocks; block++) {
    Lanes x[CELL_UNKNOWNS];
    UNROLLED for (int row = first; row < CELL_UNKNOWNS; row++) {
      x[row] = rows[row][block];
      UNROLLED for (int pivot = first; pivot < last; pivot++) {
        if (pivot < row) x[row] -= factors[row][pivot] * x[pivot];
      }
      rows[row][block] = x[row];
    }
  }
}

INLINE void substitute_backward(CellMatrix factors, int first, int last, Blocks *rows, int blocks) {
  for (int block = 0; block < blocks; block++) {
    Lanes x[CELL_UNKNOWNS];
    UNROLLED for (int row = CELL_UNKNOWNS - 1; row >= first; row--) {
      x[row] = rows[row][block];
      if (row >= last) continue;
      UNROLLED for (int column = CELL_UNKNOWNS - 1; column > row; column--) x[row] -= factors[row][column] * x[column];
      rows[row][block] = x[row] *= factors[row][row];
    }
  }
}

// Replace the first so many blocks of a right-hand side by the solutions.
static void substitute(CellMatrix *factors, int cells, Blocks *rows, int blocks) {
  const int last = cells - 1;
  for (int cell = 0; cell < cells; cell++) {
    substitute_forward(factors[cell], 0, OWN_UNKNOWNS, rows + cell * OWN_UNKNOWNS, blocks);
  }
  substitute_forward(factors[last], OWN_UNKNOWNS, CELL_UNKNOWNS, rows + last * OWN_UNKNOWNS, blocks);
  substitute_backward(factors[last], OWN_UNKNOWNS, CELL_UNKNOWNS, rows + last * OWN_UNKNOWNS, blocks);
  for (int cell = last; cell >= 0; cell--) {
    substitute_backward(factors[cell], 0, OWN_UNKNOWNS, rows + cell * OWN_UNKNOWNS, blocks);
  }
}
