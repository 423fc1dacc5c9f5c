"""From a problem to a proved design, and the proved answers about any controller. Start reading at `plan`.

problem             `Problem`, `Settings` and `Design`
plan                the choice of a method
evaluation          stability, decay rate and norm of a plant under any controller

policy_iteration    the one policy iteration, and Newton's method
algorithm_1         Sun and Jia's nested iteration
algorithm_3         the same under errors, which `perturbations` supplies

state_feedback      the order in which the `routes` to the root are tried, and the proof of the result
start               a stabilising gain, by the continuation in `shifts`; `sampled_start` for a digital loop
growth              or the certificate that there is none, which is sought in the plant's `quotients`
branch/             the solutions as γ falls, and the bracket around the least γ
levels              stability, the least γ and the H∞ norm; `estimates` has the same without proofs
refusals            the wording of the errors
warm_start          the last solutions of a sweep, which predict the next

output_feedback/    a controller that reads sensors, with an observer
tuning/             a controller of a given form
tolerances/         one controller for a list of plants, or for ranges of the parameters
requirements/       the margins and the step response of any controller, and one that meets specifications
jumps               a gain for each mode of a plant that jumps, or one controller for all modes and losses
horizon             the gains over a finite horizon, and the least level there
windup/             what a controller does at the limits of its actuators
"""
