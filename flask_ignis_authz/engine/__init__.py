"""``CasbinEnforcer``: gets a verdict from pycasbin, for the scoped model or any other.

An index chooses the policy lines that may match a request, and answers the matcher's ``g()``
calls. A pooled pycasbin enforcer runs the matcher on those lines, and combines their effects.
"""
