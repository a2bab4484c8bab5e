#include "peers/frontend/accounts/sasldb.hpp"

#include <sasl/sasl.h>

#include <memory>

#include "xseg/log.hpp"
#include "xseg/os/error.hpp"
#include "xseg/os/text_file.hpp"

// libsasl2 exports it, but installs no header that declares it.
extern "C" const char* sasl_config_getstring(const char* key, const char* fallback);

namespace frontend {
namespace {

constexpr const char* kSaslService = "memcached";
// libsasl2 leaks its copy of a name that overflows its buffer of 1 KiB.
constexpr size_t kLongestSaslUser = 255;

// Without this callback, libsasl2 would write to syslog.
int log_for_sasl(void* /*context*/, int level, const char* message) {
  if (level <= SASL_LOG_WARN) xseg::log(xseg::Level::kInfo, "SASL: " + xseg::quoted(message));
  return SASL_OK;
}

}  // namespace

Sasldb::Sasldb() {
  // The cast through void (*)() is how C++ spells libsasl2's untyped callback.
  static const std::array<sasl_callback_t, 2> callbacks{
      {{SASL_CB_LOG, reinterpret_cast<int (*)()>(reinterpret_cast<void (*)()>(log_for_sasl)), {}},
       {SASL_CB_LIST_END, nullptr, nullptr}}};
  if (const int code = sasl_server_init(callbacks.data(), kSaslService); code != SASL_OK) {
    throw xseg::Error("cannot read SASL's memcached.conf: {}. Check it, and SASL_CONF_PATH.",
                      sasl_errstring(code, nullptr, nullptr));
  }
  path_ = sasl_config_getstring("sasldb_path", "/etc/sasldb2");
  for (const auto& [option, usual] : {std::pair{"pwcheck_method", "auxprop"},
                                      {"auxprop_plugin", "sasldb"},
                                      {"canon_user_plugin", "INTERNAL"}}) {
    const std::string given = sasl_config_getstring(option, usual);
    if (given == usual) continue;
    sasl_server_done();
    throw xseg::Error(
        "SASL's memcached.conf has the {} {}, but -S reads only a sasldb. Remove that line.",
        option, xseg::quoted(given));
  }
}

Sasldb::~Sasldb() { sasl_server_done(); }

void Sasldb::reload() {
  try {
    xseg::open_to_read(path_);  // libsasl2 would take a missing file for an empty one.
  } catch (const xseg::Error& error) {
    throw xseg::Error(
        "-S has no passwords: {}. Make that file with saslpasswd2, or set SASL_CONF_PATH or "
        "MEMCACHED_SASL_PWDB.",
        error.what());
  }
  const std::lock_guard lock(mutex_);
  std::optional<Identity::Digest> digest;
  if (const int code = look_up("anybody", digest); code != SASL_OK && code != SASL_NOUSER) {
    throw xseg::Error("libsasl2 cannot read {} as a sasldb: {}. Make it with saslpasswd2.",
                      xseg::quoted(path_), sasl_errstring(code, nullptr, nullptr));
  }
  looked_up_.clear();
}

bool Sasldb::accepts(const Identity& identity) {
  const std::lock_guard lock(mutex_);
  std::optional<Identity::Digest> digest;
  look_up(identity.user, digest);
  if (digest) looked_up_[identity.user] = *digest;
  return digest && identity.has_digest(*digest);
}

bool Sasldb::still_accepts(const Identity& identity) {
  {
    const std::lock_guard lock(mutex_);
    const auto found = looked_up_.find(identity.user);
    if (found != looked_up_.end() && identity.has_digest(found->second)) return true;
  }
  return accepts(identity);
}

int Sasldb::look_up(const std::string& user, std::optional<Identity::Digest>& digest) {
  // libsasl2 would cut such a name down to another user's, whose rights would not be found by it.
  const auto is_space = [](char c) { return std::isspace(static_cast<unsigned char>(c)) != 0; };
  if (user.empty() || is_space(user.front()) || is_space(user.back()) ||
      user.find('\0') != std::string::npos) {
    return SASL_NOUSER;
  }
  if (user.size() > kLongestSaslUser) return SASL_NOUSER;
  const char* const realm = own_realm().c_str();
  sasl_conn_t* connection = nullptr;
  int code = sasl_server_new(kSaslService, realm, realm, nullptr, nullptr, nullptr, 0, &connection);
  if (code != SASL_OK) return code;
  const std::unique_ptr<sasl_conn_t*, decltype(&sasl_dispose)> owner(&connection, sasl_dispose);
  code = sasl_user_exists(connection, kSaslService, realm, user.c_str());
  if (code != SASL_OK) return code;
  std::array<const char*, 2> names{SASL_AUX_PASSWORD, nullptr};
  std::array<propval, 2> found{};
  prop_getnames(sasl_auxprop_getctx(connection), names.data(), found.data());
  if (found[0].values != nullptr && found[0].values[0] != nullptr && *found[0].values[0] != '\0')
    digest = Identity::of(user, found[0].values[0]).digest;
  return SASL_OK;
}

}  // namespace frontend
