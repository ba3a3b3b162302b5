"""Branch coverage for Jinja templates. Each condition in a template's syntax tree is made to report its outcome."""

import jinja2
from jinja2 import nodes


class BranchLoader(jinja2.BaseLoader):
    """A loader that knows every branch of another loader's templates, and which of them have been rendered."""

    def __init__(self, loader):
        self._loader, self._branches, self._taken = loader, set(), set()

    def load(self, environment, name, globals=None):
        environment.filters["_outcome"] = self._outcome
        tree = environment.parse(self._loader.get_source(environment, name)[0], name)
        for number, node in enumerate([tree, *tree.find_all(nodes.Node)]):
            self._instrument(node, f"{name}, line {node.lineno}: {type(node).__name__} (node {number})")
        tree.set_lineno(1).set_environment(environment)
        return environment.template_class.from_code(environment, environment.compile(tree, name), globals)

    def untaken(self, environment):
        """Return the branches that were never rendered, also those of templates that were never loaded."""
        for name in self._loader.list_templates():
            environment.get_template(name)
        return sorted(f"{place} was never {outcome}" for place, outcome in self._branches - self._taken)

    def _instrument(self, node, place):
        if isinstance(node, nodes.If | nodes.CondExpr | nodes.For) and node.test:
            node.test = self._watched(node.test, place, "true", "false")
        if isinstance(node, nodes.And | nodes.Or):
            node.right = self._watched(node.right, place, "taken to its right side")
        if isinstance(node, nodes.For) and node.else_:
            node.else_.insert(0, nodes.ExprStmt(self._watched(nodes.Const(0), place, "empty")))
        if isinstance(node, nodes.Template | nodes.For | nodes.Macro | nodes.CallBlock | nodes.Block) and node.body:
            node.body.insert(0, nodes.ExprStmt(self._watched(nodes.Const(0), place, "entered")))

    def _watched(self, expression, place, *outcomes):
        self._branches.update((place, outcome) for outcome in outcomes)
        return nodes.Filter(expression, "_outcome", [nodes.Const(place), nodes.Const(outcomes)], [], None, None)

    @jinja2.pass_context  # Jinja would otherwise evaluate the filter on constants while it compiles.
    def _outcome(self, _context, value, place, outcomes):
        self._taken.add((place, outcomes[0] if len(outcomes) == 1 or value else outcomes[1]))
        return value
