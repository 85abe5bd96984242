"""Model files whose equations are in the textbooks."""

from derive.text.files.model_file import model_from_toml

PAIR = model_from_toml("""
bosons = ["a_1", "a_2"]
positive = ["gamma"]
hamiltonian = "gamma/2 (a_1 a_2† + h.c.)"
jumps = ["sqrt(gamma) (a_1 - i a_2)"]
definitions = {eta = "-sqrt(gamma) b_in", K = "kernel(a_1, a_2, t)"}
""")

CAVITY = model_from_toml("""
bosons = ["a"]
qubits = ["s"]
positive = ["kappa", "gamma"]
real = ["Delta", "U", "x"]
complex = ["g"]
hamiltonian = "Delta a† a + U/2 a†^2 a^2 + (g a† s + h.c.)"
jumps = ["sqrt(kappa) a", "sqrt(gamma) s"]
""")

THERMAL = model_from_toml("""
bosons = ["a"]
positive = ["kappa", "nbar"]
real = ["Delta"]
complex = ["m"]
hamiltonian = "Delta a† a"
jumps = [{operator = "sqrt(kappa) a", occupation = "nbar", squeezing = "m"}]
""")

MIRROR = model_from_toml("""
qubits = ["s"]
positive = ["kappa", "tau"]
real = ["Omega"]
complex = ["eta"]
hamiltonian = "Omega (s + h.c.)"
feedback = {operator = "s", kappa = "kappa", eta = "eta", delay = "tau"}
""")

LOOP = model_from_toml("""
bosons = ["a_0"]
positive = ["kappa", "tau"]
feedback = {operator = "a_0", kappa = "kappa", eta = "kappa", delay = "tau"}
""")

CHAIN = model_from_toml("""
integer = ["n"]
assume = ["n >= 3"]
bosons = ["a_{1..n}"]
positive = ["J", "kappa"]
real = ["w_{1..n}"]
hamiltonian = 'sum_j w_j a_j† a_j + J sum_{j=1}^{n-1} (a_j† a_{j+1} + h.c.)'
jumps = [{operator = "sqrt(kappa) a_j", over = "j = 1..n"}]
""")

AMPLIFIER = model_from_toml("""
bosons = ["a", "b"]
positive = ["kappa", "gamma"]
real = ["Delta"]
complex = ["g"]
hamiltonian = "Delta a† a + (g a† b† + h.c.)"
jumps = ["sqrt(kappa) a", "sqrt(gamma) b"]
""")

DICKE = model_from_toml("""
integer = ["N"]
qubits = ["s_{1..N}"]
positive = ["Gamma"]
jumps = ["sqrt(Gamma) J_m"]
definitions = {J_m = "sum_j s_j", J_z = "(1/2) sum_j s_j^z"}
""")

LAMBDA = model_from_toml("""
positive = ["Gamma"]
complex = ["Omega"]
hamiltonian = "Omega |e><g| + h.c."
jumps = ["sqrt(Gamma) |r><e|"]
atoms = {q = ["g", "r", "e"]}
""")
