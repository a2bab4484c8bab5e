#include "tests/peers/common/ring_store/test_etcd.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <fstream>
#include <random>
#include <sstream>

#include "xseg/os/error.hpp"
#include "xseg/os/retry.hpp"

namespace ring {
namespace {

pid_t start_program(const std::string& log, const std::vector<std::string>& arguments) {
  std::vector<char*> words;
  words.reserve(arguments.size() + 1);
  for (const std::string& argument : arguments)
    words.push_back(const_cast<char*>(argument.c_str()));
  words.push_back(nullptr);
  const pid_t pid = xseg::checked(::fork(), "fork");
  if (pid != 0) return pid;
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  ::dup2(::open(log.c_str(), O_WRONLY | O_CREAT | O_APPEND, 0600), STDOUT_FILENO);
  ::dup2(STDOUT_FILENO, STDERR_FILENO);
  ::execvp(words.front(), words.data());
  ::perror(words.front());
  ::_exit(127);
}

std::string text_of_log(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

}  // namespace

TestFolder::TestFolder() {
  std::string name = std::filesystem::temp_directory_path() / "skerry-ring-XXXXXX";
  if (::mkdtemp(name.data()) == nullptr) xseg::throw_errno("make a folder");
  path_ = std::filesystem::canonical(name);
}

bool run_program(const TestFolder& folder, const std::vector<std::string>& arguments) {
  int status = 0;
  ::waitpid(start_program(folder / "log", arguments), &status, 0);
  return status == 0;
}

void issue_certificate(const TestFolder& folder, const std::string& name,
                       const std::string& authority) {
  std::vector<std::string> arguments{"openssl",
                                     "req",
                                     "-x509",
                                     "-newkey",
                                     "ec",
                                     "-pkeyopt",
                                     "ec_paramgen_curve:P-256",
                                     "-nodes",
                                     "-subj",
                                     "/O=" + name,
                                     "-addext",
                                     "subjectAltName=DNS:localhost",
                                     "-keyout",
                                     folder / (name + ".key"),
                                     "-out",
                                     folder / (name + ".pem")};
  if (!authority.empty()) {
    arguments.insert(arguments.end(), {"-CA", folder / (authority + ".pem"), "-CAkey",
                                       folder / (authority + ".key")});
  }
  if (!run_program(folder, arguments)) throw xseg::Error(text_of_log(folder / "log"));
}

// Picks two random TCP ports below the kernel's ephemeral range, and retries if one is taken.
TestEtcd::TestEtcd(const TestFolder& folder, bool uses_tls, std::vector<std::string> flags)
    : folder_(folder), uses_tls_(uses_tls), flags_(std::move(flags)) {
  std::random_device random;
  for (int tries = 0; tries < 10; ++tries) {
    port_ = 20'000 + 2 * static_cast<int>(random() % 5000);
    if (try_to_start()) return;
  }
  throw xseg::Error(log());
}

std::string TestEtcd::log() const { return text_of_log(folder_ / "etcd.log"); }

void TestEtcd::start() {
  if (!try_to_start()) throw xseg::Error(log());
}

bool TestEtcd::try_to_start() {
  const std::string peers = peer_url();
  std::vector<std::string> arguments{"etcd",
                                     "--data-dir=" + folder_ / "etcd",
                                     "--listen-client-urls=" + url(),
                                     "--advertise-client-urls=" + url(),
                                     "--listen-peer-urls=" + peers,
                                     "--initial-advertise-peer-urls=" + peers,
                                     "--initial-cluster=default=" + peers,
                                     "--heartbeat-interval=20",
                                     "--election-timeout=100",
                                     "--bcrypt-cost=4"};
  if (uses_tls_) {
    arguments.insert(
        arguments.end(),
        {"--cert-file=" + folder_ / "server.pem", "--key-file=" + folder_ / "server.key",
         "--trusted-ca-file=" + folder_ / "authority.pem", "--client-cert-auth"});
  }
  arguments.insert(arguments.end(), flags_.begin(), flags_.end());
  std::filesystem::remove(folder_ / "etcd.log");
  pid_ = start_program(folder_ / "etcd.log", arguments);
  bool serves = false;
  xseg::retry_for(std::chrono::seconds(120), [&] {
    if (::waitpid(pid_, nullptr, WNOHANG) == pid_) pid_ = 0;
    serves = log().find("client requests on") != std::string::npos;
    return serves || pid_ == 0;
  });
  if (!serves) kill();
  return serves;
}

void TestEtcd::kill() {
  if (pid_ == 0) return;
  ::kill(pid_, SIGKILL);
  ::waitpid(pid_, nullptr, 0);
  pid_ = 0;
}

bool TestEtcd::control(std::vector<std::string> arguments) const {
  arguments.insert(arguments.begin(), {"etcdctl", "--endpoints=" + url(), "--dial-timeout=60s",
                                       "--command-timeout=60s"});
  if (uses_tls_) {
    arguments.insert(arguments.end(),
                     {"--cacert=" + folder_ / "authority.pem", "--cert=" + folder_ / "server.pem",
                      "--key=" + folder_ / "server.key"});
  }
  return run_program(folder_, arguments);
}

void TestEtcd::join_and_lead(const TestEtcd& other) {
  kill();
  std::filesystem::remove_all(folder_ / "etcd");
  const std::string output = other.folder_ / "log";
  std::filesystem::remove(output);
  if (!other.control({"member", "add", "second", "--peer-urls=" + peer_url()}))
    throw xseg::Error(text_of_log(output));
  std::string word;
  std::string id;
  std::istringstream(text_of_log(output)) >> word >> id;  // "Member ID added to cluster ..."
  flags_.insert(flags_.end(),
                {"--name=second", "--initial-cluster-state=existing", "--election-timeout=10000",
                 "--initial-cluster=default=" + other.peer_url() + ",second=" + peer_url()});
  // Wait until the other member has stepped down for lack of a quorum. If this one heard from it as
  // leader, it would ignore its call for an election for ten seconds.
  xseg::retry_for(std::chrono::seconds(120),
                  [&] { return other.log().find("stepped down") != std::string::npos; });
  start();
  const auto leads = [&] {
    other.control({"--command-timeout=2s", "move-leader", id});
    return control({"move-leader", id});  // Only the leader accepts this.
  };
  if (!xseg::retry_for(std::chrono::seconds(120), leads)) throw xseg::Error(text_of_log(output));
}

// The file is made at its full size of 64 MB.
bool TestEtcd::has_logged(std::string_view bytes) const {
  std::string start(size_t{1} << 20, '\0');
  std::ifstream(folder_ / "etcd/member/wal/0000000000000000-0000000000000000.wal")
      .read(start.data(), std::ssize(start));
  return start.find(bytes) != std::string::npos;
}

}  // namespace ring
