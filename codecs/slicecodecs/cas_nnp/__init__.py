"""`cas-nnp`: dual level DPCM with a context adaptive switching neural network predictor (Puthooran et al.)."""
