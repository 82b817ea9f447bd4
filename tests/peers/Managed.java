import java.nio.charset.StandardCharsets;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Set;
import javax.security.auth.callback.Callback;
import javax.security.auth.login.AppConfigurationEntry;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.common.security.auth.AuthenticateCallbackHandler;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerToken;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallback;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Plug-ins that make an Apache Kafka broker behave as managed ones document. */
public class Managed {
  /** Messages of 8 MiB at most, and few settings. */
  public static class Policy implements CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
      Set<String> allowed = Set.of("cleanup.policy", "retention.ms", "max.message.bytes");
      boolean isLarge = Integer.parseInt(topic.configs().getOrDefault("max.message.bytes", "0")) > 8 << 20;
      if (!topic.topic().startsWith("__") && (isLarge || !allowed.containsAll(topic.configs().keySet()))) {
        throw new PolicyViolationException("these settings are not allowed: " + topic.configs());
      }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
  }

  /** Takes a token that has the shape of MSK's. The crate for logins holds the signature to AWS's own signers. */
  public static class Iam implements AuthenticateCallbackHandler {
    record Token(String value, Set<String> scope, long lifetimeMs, String principalName, Long startTimeMs)
        implements OAuthBearerToken {}

    public void handle(Callback[] callbacks) {
      if (callbacks[0] instanceof OAuthBearerValidatorCallback asked) {
        String url = new String(Base64.getUrlDecoder().decode(asked.tokenValue()), StandardCharsets.UTF_8);
        boolean connects = url.startsWith("https://kafka.eu-west-1.amazonaws.com/?Action=kafka-cluster%3AConnect&");
        if (connects && url.contains("X-Amz-Credential=the-key%2F") && url.contains("X-Amz-Signature=")) {
          long now = System.currentTimeMillis();
          asked.token(new Token(asked.tokenValue(), Set.of(), now + 900_000, "watchfire", now));
        } else {
          asked.error("invalid_token", null, null);
        }
      }
    }

    public void configure(Map<String, ?> settings, String mechanism, List<AppConfigurationEntry> entries) {}

    public void close() {}
  }
}
