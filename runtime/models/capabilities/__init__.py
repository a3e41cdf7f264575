"""What a generated model can do, a record for each thing that an engine may ask of it.

An engine asks by the record's class: `model.lacks(Kernels)` says why it is not there, and
`model.require(Kernels)` gives it. A new capability is a new class in this folder, and a part of the generated
module that fills it in. Pricers that were generated without it then lack it, and say so.

Functions take `z`, the states and then the stock if there is one, and `p`, the parameters, both in the order of
`Equations`. Times and the entries of `z` may be arrays of any shapes that broadcast. A function returns its results as
the rows of one array, and a method beside it gives the rows their names. Gradients are in z and then p, along the axis
before the broadcast ones.
"""
