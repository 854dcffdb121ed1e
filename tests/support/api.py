"""A billing system that talks to the API."""

from shared.access.tokens import add_token
from shared.access.users import Role
from tests.support.world import fresh


class Api:
    def __init__(self, world, role=Role.ADMIN, name="billing"):
        self.world, self.token = world, add_token(name, role)

    def send(self, method, path, body=None, key=None, **more):
        headers = {"Authorization": f"Bearer {self.token}"} | ({"Idempotency-Key": key} if key else {})
        return self.world.app.test_client().open(f"/api/v1{path}", method=method, json=body, headers=headers, **more)

    def call(self, method, path, **body):
        response = self.send(method, path, body or None)
        assert response.status_code < 300, response.json
        fresh(None)
        return response.json

    def get(self, path):
        return self.call("GET", path)

    def post(self, path, **body):
        return self.call("POST", path, **body)

    def refused(self, path, method="POST", **body):
        response = self.send(method, path, body)
        assert (response.status_code // 100, response.mimetype) == (4, "application/problem+json")
        return response.json["detail"]

    def invoice(self, number, amount, **more):
        return self.post("/invoices", **invoice_body(number, amount, **more))

    def pay(self, amount, *invoices, customer="C-1"):
        return self.post("/payments", customer_number=customer, amount=f"-{amount}", invoices=list(invoices))

    def balances(self, query=""):
        return self.get(f"/balances{query}")["data"]

    def amounts(self, query=""):
        return [float(balance["amount"]) for balance in self.balances(query)]

    def status(self, number):
        return self.get(f"/invoices/{number}")["status"]


def invoice_body(number, amount, **more):
    customer = {"customer_number": "C-1", "customer_name": "Sample customer", "email": "c-1@example.com"}
    return {"number": number, "amount": amount, "date": "2026-01-05", "due_date": "2026-01-19", **customer, **more}


def plan(*amounts):
    return [{"amount": amount, "due_date": f"2026-{month:02}-01"} for month, amount in enumerate(amounts, 2)]
