"""Somebody who uses the shop through its own forms."""

import re


class Visitor:
    def __init__(self, client, account=None):
        self.client = client
        if account:
            assert self.sign_in(account).status_code == 302

    def sign_in(self, account):
        button = re.search(rf'value="(\d+)" aria-label="Sign in as {account}"', self.text("/login"))
        return self.post("/login", user_id=button[1])

    def status(self, path):
        return self.client.get(path, buffered=True).status_code

    def text(self, path):
        response = self.client.get(path)
        assert response.status_code == 200
        return response.text

    def post(self, path, **form):
        token = re.search(r'name="csrf_token" value="(.+?)"', self.text("/login"))[1]
        return self.client.post(path, data={"csrf_token": token, **form})
