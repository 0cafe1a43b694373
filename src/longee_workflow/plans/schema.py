"""Print a plan's JSON Schema: python -m longee_workflow.plans.schema"""

import json

from longee_workflow.plans.language.schema import plan_schema

if __name__ == "__main__":
    print(json.dumps(plan_schema(), indent=1))
