"""The paper's own schemes, spectra and lemmas, as printed. The default method uses none of this."""
