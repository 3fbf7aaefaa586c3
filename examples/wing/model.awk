# The weight of a light aircraft's wing, in pounds. Forrester, Sóbester and Keane (2008),
# Engineering Design via Surrogate Modelling, chapter 1.
#
#   DOE_INPUT_AREA=175 ... awk -f model.awk

function input(name) { return ENVIRON["DOE_INPUT_" toupper(name)] + 0 }

BEGIN {
    cosine = cos(input("sweep") * atan2(0, -1) / 180)
    weight = 0.036 * input("area") ^ 0.758 * input("fuel") ^ 0.0035
    weight *= (input("aspect") / cosine ^ 2) ^ 0.6 * input("pressure") ^ 0.006
    weight *= input("taper") ^ 0.04 * (100 * input("thickness") / cosine) ^ (-0.3)
    weight *= (input("load") * input("gross")) ^ 0.49
    printf "%.12g\n", weight + input("area") * input("paint")
}
