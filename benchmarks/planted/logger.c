/* Publishes a reading each second at QoS 2, with no library. $BUG names its bug, unless $MENDED is 1. */
#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <unistd.h>

enum { CONNECT = 0x10, CONNACK = 0x20, PUBLISH = 0x34, DUP = 0x08, PUBREC = 0x50, PUBREL = 0x62, PUBCOMP = 0x70 };
static int connection = -1;

static int has_bug(const char *name)
{
	return strcmp(getenv("MENDED"), "1") && !strcmp(getenv("BUG"), name);
}

/* Sends a packet, and says whether the answer came. If not, the connection is closed. */
static int exchange(int kind, const void *body, int length, int answer)
{
	unsigned char packet[128] = { kind, length }, got[4];

	memcpy(packet + 2, body, length);
	if (send(connection, packet, length + 2, MSG_NOSIGNAL) == length + 2 &&
	    recv(connection, got, sizeof(got), MSG_WAITALL) == sizeof(got) && got[0] == answer)
		return 1;
	close(connection);
	connection = -1;
	return 0;
}

/* A static program has no resolver, so this reads the hosts file itself. */
static struct in_addr address_of(const char *wanted)
{
	FILE *hosts = fopen("/etc/hosts", "r");
	char address[64], name[256];

	while (fscanf(hosts, "%63s %255s", address, name) == 2 && strcmp(name, wanted))
		;
	fclose(hosts);
	return (struct in_addr){ inet_addr(address) };
}

static void stay_connected(void)
{
	static const char hello[] = "\0\4MQTT\4\0\0\4\0\6logger";
	struct sockaddr_in broker = { AF_INET, htons(1883), address_of("broker") };
	struct timeval patience = { 2, 0 };

	/* Nothing is due from the broker now, so anything to read is the connection's end. */
	if (connection >= 0 && poll(&(struct pollfd){ connection, POLLIN }, 1, 0)) {
		close(connection);
		connection = -1;
	}
	while (connection < 0) {
		connection = socket(AF_INET, SOCK_STREAM, 0);
		setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
		setsockopt(connection, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
		connect(connection, (struct sockaddr *)&broker, sizeof(broker));
		if (!exchange(CONNECT, hello, sizeof(hello) - 1, CONNACK))
			usleep(500000);
	}
}

static void publish(const char *reading)
{
	static unsigned short last_id;
	unsigned short id = htons(++last_id);
	char body[64] = "\0\10readings";
	int kind = PUBLISH;

	memcpy(body + 10, &id, 2);
	strcpy(body + 12, reading);
	for (; stay_connected(), !exchange(kind, body, 12 + strlen(reading), PUBREC); kind |= DUP)
		if (has_bug("aborts"))
			exit(70);
	while (stay_connected(), !exchange(PUBREL, &id, 2, PUBCOMP))
		if (has_bug("doubles"))
			return publish(reading);
}

int main(void)
{
	for (;;) {
		struct timeval now;
		char reading[32];

		gettimeofday(&now, NULL);
		snprintf(reading, sizeof(reading), "%ld.%06ld", now.tv_sec, now.tv_usec);
		publish(reading);
		sleep(1);
	}
}
