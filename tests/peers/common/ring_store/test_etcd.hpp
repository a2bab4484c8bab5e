#pragma once

#include <sys/types.h>

#include <filesystem>
#include <string>
#include <vector>

namespace ring {

// A temporary folder, which is removed at the end of the test.
class TestFolder {
 public:
  TestFolder();
  TestFolder(const TestFolder&) = delete;
  TestFolder& operator=(const TestFolder&) = delete;
  ~TestFolder() { std::filesystem::remove_all(path_); }

  std::string operator/(const std::string& name) const { return path_ / name; }

 private:
  std::filesystem::path path_;
};

// Runs a program from the PATH to its end, with its output added to the folder's file "log".
bool run_program(const TestFolder& folder, const std::vector<std::string>& arguments);
// Makes NAME.pem and NAME.key, for localhost. It signs them itself unless an authority is named.
void issue_certificate(const TestFolder& folder, const std::string& name,
                       const std::string& authority = {});

// A member of a real etcd, on loopback.
class TestEtcd {
 public:
  // With TLS, etcd uses the folder's "server" certificate, and requires one signed by "authority".
  explicit TestEtcd(const TestFolder& folder, bool uses_tls = false,
                    std::vector<std::string> flags = {});
  TestEtcd(const TestEtcd&) = delete;
  TestEtcd& operator=(const TestEtcd&) = delete;
  ~TestEtcd() { kill(); }

  std::string server() const { return "localhost:" + std::to_string(port_); }
  pid_t pid() const { return pid_; }
  std::string log() const;
  // Returns once etcd serves.
  void start();
  void kill();
  bool control(std::vector<std::string> arguments) const;
  // Restarts empty as a second member of the other's cluster, and becomes its leader. It stays
  // leader for ten seconds after it loses the other.
  void join_and_lead(const TestEtcd& other);
  // Whether its write-ahead log has these bytes yet, in an entry that may not be committed.
  bool has_logged(std::string_view bytes) const;

 private:
  std::string url() const { return (uses_tls_ ? "https://" : "http://") + server(); }
  std::string peer_url() const { return "http://127.0.0.1:" + std::to_string(port_ + 1); }
  bool try_to_start();

  const TestFolder& folder_;
  bool uses_tls_;
  std::vector<std::string> flags_;
  int port_ = 0;
  pid_t pid_ = 0;
};

}  // namespace ring
