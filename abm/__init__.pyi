from .agents.agents import Human as Human
from .agents.agents import Mosquito as Mosquito
from .agents.histories.result import Histories as Histories
from .agents.model import Village as Village
from .ensemble.execution import execution as execution
from .ensemble.runs import Runs as Runs
from .ensemble.simulation import simulate as simulate
