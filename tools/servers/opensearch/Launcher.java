import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;
import org.opensearch.Version;
import org.opensearch.common.logging.LogConfigurator;
import org.opensearch.common.settings.Setting;
import org.opensearch.common.settings.Settings;
import org.opensearch.env.Environment;
import org.opensearch.index.IndexService;
import org.opensearch.node.InternalSettingsPreparer;
import org.opensearch.node.Node;
import org.opensearch.plugins.Plugin;
import org.opensearch.plugins.PluginInfo;

/** Runs an OpenSearch node with its stock modules taken from the class path. Each argument is `setting=value`. */
public class Launcher extends Node {
  private static final List<String> MODULES = List.of(
      "org.opensearch.transport.Netty4",
      "org.opensearch.analysis.common.CommonAnalysis",
      "org.opensearch.painless.Painless",
      "org.opensearch.index.reindex.Reindex");

  /** Lets a test's index renew its retention leases sooner than every 30 seconds, which erasure waits for. */
  public static class TestSettings extends Plugin {
    @Override
    public List<Setting<?>> getSettings() {
      return List.of(IndexService.RETENTION_LEASE_SYNC_INTERVAL_SETTING);
    }
  }

  // The constructor takes classes in some versions and descriptors in others, hence the raw type.
  @SuppressWarnings({"unchecked", "rawtypes"})
  private Launcher(Environment environment, Collection modules) {
    super(environment, modules, true);
  }

  private static List<Object> modules() throws ClassNotFoundException {
    boolean wantsDescriptors = Arrays.stream(Node.class.getDeclaredConstructors())
        .anyMatch(constructor -> constructor.toGenericString().contains("PluginInfo"));
    List<String> names = new ArrayList<>(List.of(TestSettings.class.getName()));
    for (String stem : MODULES) names.add(stem + (Version.CURRENT.major >= 3 ? "ModulePlugin" : "Plugin"));
    List<Object> modules = new ArrayList<>();
    for (String name : names) {
      modules.add(wantsDescriptors
          ? new PluginInfo(name, name, "1", Version.CURRENT, "17", name, null, List.of(), false)
          : Class.forName(name));
    }
    return modules;
  }

  public static void main(String[] arguments) {
    try {
      Settings.Builder settings = Settings.builder();
      for (String argument : arguments) {
        String[] pair = argument.split("=", 2);
        settings.put(pair[0], pair[1]);
      }
      Path config = Path.of(settings.get("path.home"), "config");
      Environment environment =
          InternalSettingsPreparer.prepareEnvironment(settings.build(), Map.of(), config, () -> "node");
      LogConfigurator.registerErrorListener();
      LogConfigurator.setNodeName(environment.settings().get("node.name"));
      LogConfigurator.configureWithoutConfig(environment.settings());

      Node node = new Launcher(environment, modules());
      Runtime.getRuntime().addShutdownHook(new Thread(() -> {
        try {
          node.close();
        } catch (Exception error) {
          error.printStackTrace();
        }
      }));
      node.start();
      new CountDownLatch(1).await();
    } catch (Throwable error) {
      error.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }
}
