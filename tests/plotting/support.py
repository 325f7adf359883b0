from skrobust import plotting

# That of a regression takes a y, and has its own tests.
DISPLAYS = [getattr(plotting, n) for n in plotting.__all__ if n != "ResidualDisplay"]
KINDS = ("density", "survival", "qq", "pp", "return_level")


def lines(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label() == label]


def legend(display):
    texts = display.axes_[0].get_legend().get_texts()
    return [text.get_text().replace("\n", " ") for text in texts]
