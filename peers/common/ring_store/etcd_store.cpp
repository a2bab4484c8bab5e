#include "peers/common/ring_store/etcd_store.hpp"

#include <nlohmann/json.hpp>

#include "peers/common/bytes/base64.hpp"
#include "xseg/command_line.hpp"

namespace ring {
namespace {

// Where the servers end.
size_t slash_in(const std::string& place) {
  const size_t slash = place.find('/', kEtcdScheme.size());
  if (slash >= place.size() - 1) {
    throw xseg::UsageError(xseg::quoted(place) +
                           " lacks the ring's name. Give etcd://HOST:PORT/NAME.");
  }
  return slash;
}

}  // namespace

EtcdStore::EtcdStore(const StoreSettings& settings)
    : Store(xseg::quoted(settings.place), false),
      key_(bytes::to_base64("/skerry" + settings.place.substr(slash_in(settings.place)))),
      gateway_(settings.place.substr(0, slash_in(settings.place)).substr(kEtcdScheme.size()),
               settings) {}

// The gateway leaves out what is empty, zero or false, and gives large numbers as text.
std::string EtcdStore::read() {
  const nlohmann::json answer = gateway_.call("/v3/kv/range", {{"key", key_}}, true);
  revision_ = "0";
  if (!answer.contains("kvs")) return {};
  try {
    const nlohmann::json& entry = answer.at("kvs").at(0);
    revision_ = entry.at("mod_revision");
    const std::string encoded = entry.value("value", "");
    std::string room(encoded.size(), '\0');
    return std::string(bytes::from_base64(encoded, room));
  } catch (const nlohmann::json::exception&) {
    throw xseg::Error("etcd's answer is not as version 3 of its gateway gives one");
  }
}

bool EtcdStore::replace(const std::string& /*old*/, const std::string& text) {
  nlohmann::json request;
  request["compare"][0] = {
      {"key", key_}, {"target", "MOD"}, {"result", "EQUAL"}, {"mod_revision", revision_}};
  request["success"][0]["request_put"] = {{"key", key_}, {"value", bytes::to_base64(text)}};
  try {
    const nlohmann::json answer = gateway_.call("/v3/kv/txn", request, false);
    return answer.contains("succeeded") && answer["succeeded"] == true;
  } catch (const EtcdGateway::Failure& failure) {
    if (failure.outcome == EtcdGateway::Outcome::kUnknown) throw;
    if (failure.outcome == EtcdGateway::Outcome::kMaybeApplied) {
      // A read is linearizable, so it shows the write if that was applied.
      const std::string compared = revision_;
      if (read() == text) return true;
      if (revision_ != compared) throw;
    }
    throw NotStored(failure.what());
  }
}

}  // namespace ring
