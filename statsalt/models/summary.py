from statsalt.graphics.summary import *  # noqa
