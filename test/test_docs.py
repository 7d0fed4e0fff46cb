"""The manual against the product: its links, the names it gives and its Python examples."""

import dataclasses
import enum
import inspect
import re
import runpy
from pathlib import Path

import pytest

import msnmpc_ros
from msnmpc_ros import Cause
from msnmpc_ros.config import PARAMETERS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md'))]
GROUPS = '|'.join({name.split('.')[0] for name in PARAMETERS if '.' in name})
FILE_ENDINGS = ('.py', '.md', '.html', '.rviz', '.csv', '.yaml', '.launch')


def anchors(page):
    headings = re.findall(r'^#+ (.*)', page.read_text(), re.MULTILINE)
    return {re.sub(r'[^\w\- ]', '', heading.lower()).replace(' ', '-') for heading in headings}


def section(page, heading):
    """The text under a heading, up to the next one of the same level or a higher one."""
    marks = heading.split()[0]
    text = (ROOT / 'docs' / page).read_text().split(f'\n{heading}\n')[1]
    return re.split(rf'\n#{{1,{len(marks)}}} ', text)[0]


def public_members(kind):
    if issubclass(kind, enum.Enum):
        return set(kind.__members__)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*vars(kind), *(field.name for field in fields)}
    return {name for name in names if not name.startswith('_')}


def test_troubleshooting_has_one_entry_for_each_cause():
    entries = re.findall(
        r'^\| `(\w+)` \|', section('troubleshooting.md', '## Causes'), re.MULTILINE
    )
    assert sorted(entries) == sorted(cause.value for cause in Cause if cause is not Cause.NONE)


def test_the_python_page_has_a_section_for_each_exported_name():
    headings = re.findall(r'^### `(\w+)`', section('python.md', '## Reference'), re.MULTILINE)
    assert sorted(headings) == sorted(msnmpc_ros.__all__)


# The causes are listed under troubleshooting, and a Config's members on the page of parameters.
@pytest.mark.parametrize('name', sorted({*msnmpc_ros.__all__} - {'Cause', 'Config'}))
def test_the_python_page_lists_every_member_and_no_other(name):
    thing, text = getattr(msnmpc_ros, name), section('python.md', f'### `{name}`')
    members = public_members(thing) if inspect.isclass(thing) else set()
    assert members <= set(re.findall(r'\w+', ' '.join(re.findall(r'`(.*?)`', text))))
    first_cells = ' '.join(re.findall(r'^\| (`.*?) \|', text, re.MULTILINE))
    assert set(re.findall(r'`(\w+)', first_cells)) <= members

    for called, listed in re.findall(r'`(\w+)\((.*?)\)`', text):
        if called in members or (called == name and name != 'Controller'):
            signature = inspect.signature(thing if called == name else getattr(thing, called))
            arguments = [argument for argument in signature.parameters if argument != 'self']
            assert re.findall(r'(?:^|, )([a-z]\w*)', listed) == arguments, called


def test_the_parameter_page_is_current():
    script = runpy.run_path(str(ROOT / 'docs/parameters.py'))
    assert script['PAGE'].read_text() == '\n'.join(script['lines']())


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_parameters_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r'\]\((?!https?:)([^)#]*)#?([^)]*)\)', text):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)
    named = set(re.findall(rf'(?<![\w/.-])(?:{GROUPS})\.[a-z_]+\b(?!\*)', text))
    assert {name for name in named if not name.endswith(FILE_ENDINGS)} <= set(PARAMETERS)


@pytest.mark.parametrize('name', ['python.md', 'simulation.md'])
def test_the_python_examples_run(name, capsys):
    pytest.importorskip('vehiclemodels')
    blocks = re.findall(r'```python\n(.*?)```', (ROOT / 'docs' / name).read_text(), re.DOTALL)
    exec('\n'.join(blocks), {})
    assert capsys.readouterr().out
