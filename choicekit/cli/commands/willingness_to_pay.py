"""`choicekit willingness-to-pay`"""

from choicekit import api
from choicekit.cli.attributes import MoneyColumn
from choicekit.cli.flags import ModelFile
from choicekit.cli.runner import Shell, subcommand


@subcommand()
def willingness_to_pay(shell: Shell, model: ModelFile, attribute: MoneyColumn = None) -> None:
    """Say what one unit of each attribute is worth in money, with a 95% interval.

    Example: choicekit willingness-to-pay model.json --attribute cost
    """
    shell.run(api.willingness_to_pay, model, attribute=attribute)
