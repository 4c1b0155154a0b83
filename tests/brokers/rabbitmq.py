"""RabbitMQ with its MQTT plugin. The node, its port mapper and its files are private, and on loopback."""

import subprocess

from tests.support.brokers import Broker
from tests.support.needs import program
from tests.support.waiting import eventually, free_port, is_listening


class RabbitMq(Broker):
    def __init__(self):
        # Debian's wrapper on the PATH would switch to the system's own node and user.
        self.program = program("/usr/lib/rabbitmq/bin/rabbitmq-server", "rabbitmq-server")
        self._mapper_program = program("epmd")
        super().__init__()
        self._mapper_port = free_port()

    def command(self):
        (self.directory / "plugins").write_text("[rabbitmq_mqtt].\n")
        (self.directory / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\nmqtt.prefetch = 100\n"
        )
        variables = {
            "HOME": self.directory,
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": self._mapper_port,
            "ERL_FLAGS": "-kernel inet_dist_use_interface {127,0,0,1}",
            "RABBITMQ_ALLOW_INPUT": "true",  # With this the script becomes the server, so signals reach it.
            "RABBITMQ_CONFIG_FILE": self.directory / "rabbitmq.conf",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_ENABLED_PLUGINS_FILE": self.directory / "plugins",
            "RABBITMQ_LOG_BASE": self.directory,
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_MNESIA_BASE": self.directory / "data",
            "RABBITMQ_NODENAME": f"node{self.port}@localhost",
        }
        return ["env", *(f"{name}={value}" for name, value in variables.items()), self.program, "-noinput"]

    def start(self):
        starts = self.log().count("startup complete") if self.process else 0
        super().start()
        eventually(lambda: self.log().count("startup complete") > starts, self.log)

    def __enter__(self):
        mapper = [self._mapper_program, "-address", "127.0.0.1", "-port", str(self._mapper_port)]
        self._mapper = subprocess.Popen(mapper)
        try:
            eventually(lambda: is_listening(self._mapper_port), "epmd")
            return super().__enter__()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *exception):
        super().__exit__(*exception)
        self._mapper.kill()
        self._mapper.wait()
