# SPDX-License-Identifier: Apache-2.0
"""Runs the package spid-cie-oidc as a trust anchor and a provider on loopback, for the tests.

    python federation.py FOLDER PORT spid|cie RELYING_PARTY RELYING_PARTY_KEYS FISCAL_CODE

It writes the anchor's public keys to FOLDER/anchor.json. The user is `operator`, with the password `password`.
"""

import json
import secrets
import sys
from pathlib import Path
from typing import Any

import django
from django.conf import settings

FOLDER, PORT, PROFILE, RELYING_PARTY, RELYING_PARTY_KEYS, FISCAL_CODE = sys.argv[1:]
ANCHOR = f"http://127.0.0.1:{PORT}"
PROVIDER = f"{ANCHOR}/oidc/op"
MARKS = {kind: f"{ANCHOR}/{kind}/public" for kind in ("openid_provider", "openid_relying_party")}

urlpatterns: list[Any] = []


def configure() -> None:
    Path(FOLDER, "bootstrap-italia-base.html").write_text("<!doctype html>{% block container %}{% endblock %}")
    own = [f"django.contrib.{name}" for name in ("auth", "contenttypes", "sessions")]
    settings.configure(
        SECRET_KEY=secrets.token_hex(),
        ALLOWED_HOSTS=["127.0.0.1"],
        ROOT_URLCONF=__name__,
        INSTALLED_APPS=own + [f"spid_cie_oidc.{name}" for name in ("accounts", "entity", "authority", "provider")],
        MIDDLEWARE=[
            "django.contrib.sessions.middleware.SessionMiddleware",
            "django.contrib.auth.middleware.AuthenticationMiddleware",
        ],
        TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates", "DIRS": [FOLDER], "APP_DIRS": True}],
        DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": f"{FOLDER}/federation.db"}},
        DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
        USE_TZ=True,
        STATIC_URL="/static/",
        AUTH_USER_MODEL="spid_cie_oidc_accounts.User",
        OIDCFED_TRUST_ANCHORS=[ANCHOR],
        OIDCFED_PROVIDER_PROFILE=PROFILE,
        OIDCFED_REQUIRED_TRUST_MARKS=[MARKS["openid_relying_party"]],
    )
    django.setup()


def route() -> None:
    from django.urls import include, path
    from spid_cie_oidc.entity.views import entity_configuration

    urlpatterns.extend(path("", include(f"spid_cie_oidc.{name}.urls")) for name in ("entity", "authority", "provider"))
    urlpatterns.append(path("oidc/op/.well-known/openid-federation", entity_configuration))


def add_anchor() -> Any:
    from spid_cie_oidc.entity.models import FederationEntityConfiguration

    names = ("fetch", "list", "resolve", "trust_mark_status")
    return FederationEntityConfiguration.objects.create(
        sub=ANCHOR,
        entity_type="federation_entity",
        constraints={"max_path_length": 1},
        trust_mark_issuers={mark: [ANCHOR] for mark in MARKS.values()},
        metadata={"federation_entity": {f"federation_{name}_endpoint": f"{ANCHOR}/{name}" for name in names}},
        is_active=True,
    )


def add_provider(anchor: Any) -> None:
    from spid_cie_oidc.entity.jwks import create_jwk, public_jwk_from_private_jwk
    from spid_cie_oidc.entity.models import FederationEntityConfiguration

    key = {**create_jwk(), "use": "sig"}
    names = ("authorization", "token", "userinfo", "revocation")
    metadata = {
        "issuer": PROVIDER,
        "jwks": {"keys": [{**public_jwk_from_private_jwk(key), "use": "sig"}]},
        **{f"{name}_endpoint": f"{PROVIDER}/{name}" for name in names},
    }
    provider = FederationEntityConfiguration.objects.create(
        sub=PROVIDER,
        entity_type="openid_provider",
        authority_hints=[ANCHOR],
        jwks_core=[key],
        metadata={"openid_provider": metadata},
        is_active=True,
    )
    provider.trust_marks = [register(anchor, PROVIDER, "openid_provider", provider.public_jwks)]
    provider.save()


def register(anchor: Any, subject: str, kind: str, keys: list[Any]) -> Any:
    """Registers an entity with the anchor and returns its trust mark."""
    from spid_cie_oidc.authority import models

    entity = models.FederationDescendant.objects.create(sub=subject, name=kind, type=kind, jwks=keys, is_active=True)
    profile = models.FederationEntityProfile.objects.create(
        name=kind, profile_id=MARKS[kind], profile_category=kind, trust_mark_template={"id": MARKS[kind]}
    )
    assigned = models.FederationEntityAssignedProfile.objects.create(descendant=entity, profile=profile, issuer=anchor)
    return assigned.trust_mark


def main() -> None:
    configure()
    from django.contrib.auth import get_user_model
    from django.core.management import call_command

    route()
    call_command("migrate", verbosity=0, skip_checks=True)
    anchor = add_anchor()
    add_provider(anchor)
    register(anchor, RELYING_PARTY, "openid_relying_party", json.loads(RELYING_PARTY_KEYS)["keys"])
    attributes = {"https://attributes.eid.gov.it/fiscal_number": f"TINIT-{FISCAL_CODE}"}
    get_user_model().objects.create_user(username="operator", password="password", attributes=attributes)
    Path(FOLDER, "anchor.json").write_text(json.dumps({"keys": anchor.public_jwks}))
    call_command("runserver", f"127.0.0.1:{PORT}", use_reloader=False, skip_checks=True)


if __name__ == "__main__":
    main()
