#include "peers/common/ring_store/flags.hpp"

namespace ring {

void StoreFlags::add_to(CLI::App& app) {
  xseg::add_text(app, "--ring", settings_.place,
                 "Where the list of nodes is: file:PATH or etcd://HOST:PORT[,...]/NAME")
      .takes("STORE")
      .required();
  xseg::add_text(app, "--etcd-ca-cert", settings_.ca_cert,
                 "Speak TLS to etcd, and judge it by this")
      .takes("FILE");
  xseg::add_text(app, "--etcd-cert", settings_.cert, "A certificate to show to etcd").takes("FILE");
  xseg::add_text(app, "--etcd-key", settings_.key, "Its key, if that is in another file")
      .takes("FILE");
  xseg::add_text(app, "--etcd-user", settings_.user, "Log in to etcd as this user");
  xseg::add_text(app, "--etcd-password-file", password_file_, "With the password in this file")
      .takes("FILE");
}

StoreSettings StoreFlags::settings(const security::SecretFiles& files) const {
  if (settings_.user.empty() != password_file_.empty()) {
    throw xseg::UsageError("--etcd-user and --etcd-password-file go together. Give both.");
  }
  StoreSettings settings = settings_;
  settings.files = files;
  if (!password_file_.empty()) settings.password = files.read_secret(password_file_);
  return settings;
}

}  // namespace ring
