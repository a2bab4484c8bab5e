#include "peers/frontend/accounts/accounts.hpp"

#include "peers/frontend/accounts/rights_file.hpp"
#include "xseg/log.hpp"
#include "xseg/os/error.hpp"

namespace frontend {

Accounts::Accounts(AccountFiles files, Read read)
    : files_(std::move(files)),
      read_(std::move(read)),
      sasldb_(files_.uses_sasldb ? std::make_unique<Sasldb>() : nullptr) {
  if (!files_.has_passwords()) return;
  load_passwords(state_);
  try {
    load_rights(state_);
  } catch (const xseg::Error& error) {
    if (!files_.saved_rights) throw;
    xseg::log(xseg::Level::kWarning, std::string("the last valid rights stay: ") + error.what());
    assign_rights(state_, *files_.saved_rights);
  }
}

std::vector<std::string> Accounts::reload() {
  if (!files_.has_passwords()) return {};
  std::vector<std::string> errors;
  State fresh = current();
  for (const auto load : {&Accounts::load_passwords, &Accounts::load_rights}) {
    try {
      (this->*load)(fresh);
    } catch (const xseg::Error& error) {
      errors.emplace_back(error.what());
    }
  }
  publish(fresh);  // Before any request can carry a new number.
  const std::lock_guard lock(mutex_);
  state_ = std::move(fresh);
  ++generation_;
  return errors;
}

void Accounts::publish_to(const xseg::Binding& binding) {
  binding_ = &binding;
  publish(current());
}

std::vector<std::string> Accounts::warnings() const {
  const State state = current();
  return state.passwords ? state.passwords->warnings() : std::vector<std::string>();
}

std::shared_ptr<const Account> Accounts::find(const Identity& identity,
                                              bool (Sasldb::*accepts)(const Identity&)) const {
  const auto [passwords, rights] = current();
  std::string_view user;
  if (passwords) {
    const std::string* const found = passwords->user_of(identity);
    if (found == nullptr || !rights->source.users.contains(*found)) return nullptr;
    user = *found;
  } else if (sasldb_ && std::invoke(accepts, *sasldb_, identity)) {
    user = without_own_realm(identity.user);
  } else {
    return nullptr;
  }
  const auto named = rights->by_user.find(user);
  return {rights, named != rights->by_user.end() ? &named->second : &rights->of_others};
}

void Accounts::load_passwords(State& state) {
  if (sasldb_) return sasldb_->reload();
  const std::string& path = files_.is_sasl() ? files_.sasl_file : files_.auth_file;
  state.passwords = std::make_shared<const Passwords>(
      read_(path), path,
      files_.is_sasl() ? Passwords::Format::kSaslDatabase : Passwords::Format::kAuthFile);
}

void Accounts::load_rights(State& state) {
  SavedRights source{.text = files_.rights_file.empty() ? "" : read_(files_.rights_file)};
  if (state.passwords) source.users = state.passwords->users();
  assign_rights(state, source);
}

void Accounts::assign_rights(State& state, const SavedRights& source) {
  const auto find_user = [&](std::string_view name) {
    const std::string user(files_.is_sasl() ? without_own_realm(name) : name);
    return sasldb_ || source.users.contains(user) ? std::optional(user) : std::nullopt;
  };
  const std::string& path = files_.rights_file;
  const RightsFile file =
      path.empty() ? RightsFile() : RightsFile::parse(source.text, path, find_user);
  if (sasldb_ && !path.empty() && !file.of_others) {
    throw xseg::Error("{} needs an entry [default], since a sasldb can gain users at any time",
                      xseg::quoted(path));
  }
  table_.start_generation();
  const acl::Rights of_others = file.of_others.value_or(acl::Rights());
  Assignments fresh{.of_others = {of_others, table_.add(of_others)}, .source = source};
  for (const auto& [user, rights] : file.users) fresh.by_user[user] = {rights, table_.add(rights)};
  state.rights = std::make_shared<const Assignments>(std::move(fresh));
}

void Accounts::publish(const State& state) const {
  if (binding_ == nullptr || files_.rights_file.empty()) return;
  try {
    table_.publish(*binding_);
    xseg::Control& control = binding_->control();
    state.rights->source.save(binding_->segment().directory(),
                              control[binding_->record().port].name.view(), files_.rights_file);
  } catch (const xseg::Error& error) {
    xseg::log(xseg::Level::kWarning,
              std::string("scripts may refuse restricted logins until a reload: ") + error.what());
  }
}

Accounts::State Accounts::current() const {
  const std::lock_guard lock(mutex_);
  return state_;
}

}  // namespace frontend
