from sympy import Matrix, diag, eye, sqrt, symbols

from ...symbolic.spec.notation import Model, S, drivers, dt, positive, real, within

beta, m1, m2, q11, q12, q22, r11, r12, r22 = symbols("beta m1 m2 q11 q12 q22 r11 r12 r22")
v11, v12, v22, l11, l21, l22 = symbols("v11 v12 v22 l11 l21 l22")
dW11, dW12, dW21, dW22, dB = drivers("W11 W12 W21 W22 B")

V = Matrix([[v11, v12], [v12, v22]])
L = Matrix([[l11, 0], [l21, l22]])  # V = L L'. Any such root gives the same law as the paper's symmetric one.
M = -diag(m1, m2)
Q = Matrix([[q11, q12], [0, q22]])
R = Matrix([[r11, r12], [0, r22]])
dW = Matrix([[dW11, dW12], [dW21, dW22]])
dV = (beta * Q.T * Q + M * V + V * M.T) * dt + L * dW * Q + Q.T * dW.T * L.T

model = Model(
    name="wishart",
    description="Variance is the trace of a 2 by 2 Wishart matrix. Da Fonseca, Grasselli and Tebaldi (2008).",
    parameters={
        beta: within(3.5, "[3, oo)"),  # so V stays positive definite: Bru (1991)
        m1: positive(2.0),
        m2: positive(0.5),
        q11: positive(0.15),
        q12: real(0.03),
        q22: positive(0.07),
        r11: within(-0.7, "(-1, 1)"),
        r12: within(-0.2, "(-1, 1)"),
        r22: within(-0.5, "(-1, 1)"),
    },
    assume=[r12**2 <= (1 - r11**2) * (1 - r22**2)],  # I - R R' is positive semidefinite
    definitions={l11: sqrt(v11), l21: v12 / l11, l22: sqrt(V.det() / v11)},
    states={v11: positive(0.02), v12: real(0.005), v22: positive(0.02)},
    domain=[V.det() >= 0],
    dynamics={v11: dV[0, 0], v12: dV[0, 1], v22: dV[1, 1]},
    stock=S * ((R.T * L * dW).trace() + sqrt((V * (eye(2) - R * R.T)).trace()) * dB),
)
