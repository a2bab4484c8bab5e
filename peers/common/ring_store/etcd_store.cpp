#include <nlohmann/json.hpp>

#include "peers/common/bytes/base64.hpp"
#include "peers/common/ring_store/etcd_gateway.hpp"
#include "xseg/command_line.hpp"

namespace ring {
namespace {

// Keeps the list under one key of an etcd cluster.
class EtcdStore final : public ListStore {
 public:
  EtcdStore(const ListStoreSettings& settings, std::string_view servers, const std::string& key)
      : ListStore(xseg::quoted(settings.location), false),
        key_(bytes::to_base64(key)),
        gateway_(servers, settings) {}

 private:
  struct Entry {
    std::string revision = "0";  // Of the key's last change. It is "0" if the key does not exist.
    std::string text{};
  };

  // A large list is fetched only if its revision has changed.
  std::string read() override {
    constexpr size_t kLargeBytes = size_t{16} << 10;
    if (last_.text.size() < kLargeBytes || fetch(true).revision != last_.revision)
      last_ = fetch(false);
    return last_.text;
  }

  // The gateway omits fields that are empty, zero or false, and sends large numbers as text.
  Entry fetch(bool is_revision_only) {
    const nlohmann::json answer =
        gateway_.call("/v3/kv/range", {{"key", key_}, {"keys_only", is_revision_only}}, true);
    if (!answer.contains("kvs")) return {};
    try {
      const nlohmann::json& entry = answer.at("kvs").at(0);
      const std::string encoded = entry.value("value", "");
      std::string buffer(encoded.size(), '\0');
      return {entry.at("mod_revision"), std::string(bytes::from_base64(encoded, buffer))};
    } catch (const nlohmann::json::exception&) {
      throw xseg::Error("etcd's answer is not in the format of version 3 of its JSON gateway");
    }
  }

  bool replace(const std::string& /*old*/, const std::string& text) override {
    nlohmann::json request;
    request["compare"][0] = {
        {"key", key_}, {"target", "MOD"}, {"result", "EQUAL"}, {"mod_revision", last_.revision}};
    request["success"][0]["request_put"] = {{"key", key_}, {"value", bytes::to_base64(text)}};
    try {
      const nlohmann::json answer = gateway_.call("/v3/kv/txn", request, false);
      return answer.contains("succeeded") && answer["succeeded"] == true;
    } catch (const EtcdGateway::Failure& failure) {
      if (failure.outcome == EtcdGateway::Outcome::kUnknown) throw;
      if (failure.outcome == EtcdGateway::Outcome::kMaybeApplied) {
        // etcd's reads are linearizable, so a read shows whether the write was applied.
        const std::string compared = last_.revision;
        if (read() == text) return true;
        if (last_.revision != compared) throw;
      }
      throw NotStored(failure.what());
    }
  }

  std::string key_;  // In base64.
  EtcdGateway gateway_;
  Entry last_;
};

}  // namespace

std::unique_ptr<ListStore> open_etcd_store(const ListStoreSettings& settings) {
  const std::string path = settings.location.substr(kEtcdScheme.size());
  const size_t slash = path.find('/');
  if (slash >= path.size() - 1) {
    throw xseg::UsageError(xseg::quoted(settings.location) +
                           " lacks the ring's name. Give etcd://HOST:PORT/NAME.");
  }
  return std::make_unique<EtcdStore>(settings, path.substr(0, slash),
                                     "/skerry" + path.substr(slash));
}

}  // namespace ring
