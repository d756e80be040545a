"""A Griffe extension that shows a NumPy docstring's parameters as they are written.

Griffe splits an entry such as `plant, data, label` into three, and gives each the type of the first. It also takes the
first of a set of choices for the default, which the signature shows anyway.
"""

import inspect

import griffe

import solarcurve


class ParametersAsWritten(griffe.Extension):
    def on_object(self, *, obj, **context):
        if obj.path == "solarcurve.pipelines.train.train":  # its settings are added to its docstring on import
            obj.docstring.value = inspect.getdoc(solarcurve.train)
        for section in obj.docstring.parsed if obj.docstring else ():
            if section.kind is griffe.DocstringSectionKind.parameters:
                section.value = list(_entries(obj.docstring.value, section.value))


def _entries(docstring, parameters):
    descriptions = {parameter.name: parameter.description for parameter in parameters}
    for line in docstring.partition("Parameters\n----------\n")[2].split("\n\n")[0].splitlines():
        if not line.startswith(" "):
            names, _, written_type = line.partition(" : ")
            description = descriptions[names.split(", ")[0]]
            yield griffe.DocstringParameter(names, description=description, annotation=written_type or None)
