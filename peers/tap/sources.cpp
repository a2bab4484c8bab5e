#include "peers/tap/sources.hpp"

#include "peers/common/bytes/layout.hpp"

namespace tap {
namespace {

using clients::Address;

// An address starts with its family, which is never a parenthesis.
bool is_port(std::string_view name) { return name.starts_with('('); }

Address address_in(std::string_view name) {
  std::string whole(name);
  whole.resize(sizeof(Address));
  return bytes::read<Address>(whole);
}

}  // namespace

std::string_view Source::client() const {
  if (address.family == Address::Family::kUnknown) return port;
  return bytes::bytes_of(address).substr(0, offsetof(Address, port));
}

std::string_view Source::connection() const {
  return address.family == Address::Family::kUnknown ? port : bytes::bytes_of(address);
}

std::string Source::text_of_client(std::string_view name) {
  return is_port(name) ? std::string(name) : address_in(name).host();
}

std::string Source::text_of_connection(std::string_view name) {
  return is_port(name) ? std::string(name) : address_in(name).text();
}

Source Sources::of(const xseg::Request& request, xseg::Loop& loop) {
  xseg::Control& control = loop.binding().control();
  const auto worker =
      static_cast<xseg::WorkerId>(loop.endpoint().number_of(request) / xseg::limits::kPoolSlots);
  const xseg::RunId id = control[worker].run;
  const xseg::RunRecord& run = control[id];
  if (raw(id) >= originators_.size()) originators_.resize(raw(id) + size_t{1});
  std::optional<Originator>& known = originators_[raw(id)];
  if (const uint32_t serial = run.state.load().serial; !known || known->serial != serial) {
    known = {serial, fmt::format("({})", control[run.port].name.view()),
             clients::TableReader(loop.binding().segment(), run)};
  }
  return {known->addresses.find(worker, request.stream()), known->port};
}

}  // namespace tap
