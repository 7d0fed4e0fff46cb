# What to change in your Nav2 parameter file. The figures are those of the f1tenth preset.
# Give the merged file to msnmpc too, as params_file, so that the two agree on the lidar's range.
msnmpc:
  ros__parameters:
    obstacles.sensor_range: 4.5  # never more than the local costmap's obstacle_max_range

bt_navigator:
  ros__parameters:
    # On Lyrical, take the trees of the same names from nav2/lyrical/.
    default_nav_to_pose_bt_xml: $(find-pkg-share msnmpc_ros)/nav2/navigate_to_pose.xml
    default_nav_through_poses_bt_xml: $(find-pkg-share msnmpc_ros)/nav2/navigate_through_poses.xml

# Leave controller_server as it is. It gets no goals, but the local costmap lives in it.
local_costmap:
  local_costmap:
    ros__parameters:
      always_send_full_costmap: true  # msnmpc does not read costmap_updates
      update_frequency: 10.0
      publish_frequency: 20.0  # at an equal rate, some updates come too early to be published
      rolling_window: true
      width: 10  # at least twice obstacle_max_range
      height: 10
      footprint: "[[0.46, 0.155], [0.46, -0.155], [-0.12, -0.155], [-0.12, 0.155]]"
      # These are nav2_bringup's names for the layer and its source. Use yours if they differ.
      voxel_layer:
        scan:
          obstacle_max_range: 4.5
          raytrace_max_range: 5.0

global_costmap:
  global_costmap:
    ros__parameters:
      update_frequency: 2.0
      # The body with obstacles.margin around it, so that no plan leads through a gap we refuse.
      footprint: "[[0.54, 0.235], [0.54, -0.235], [-0.12, -0.235], [-0.12, 0.235]]"
      obstacle_layer:
        scan:
          obstacle_max_range: 4.5
          raytrace_max_range: 5.0

planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_smac_planner::SmacPlannerHybrid  # Humble: nav2_smac_planner/SmacPlannerHybrid
      motion_model_for_search: DUBIN  # REEDS_SHEPP needs limits.speed_min below zero
      # The preset's is 0.74 m. Real cars steer up to a quarter less, and need room to correct.
      minimum_turning_radius: 1.2
      # A smoothed plan can graze a door post. It is then invalid from the start, and the tree
      # replans again and again. msnmpc smooths the path itself.
      smooth_path: false

# It limits speed and yaw rate one by one, which would change the steering angle. Keep it out of
# the way: msnmpc's commands are within the car's limits already.
velocity_smoother:
  ros__parameters:
    smoothing_frequency: 50.0
    velocity_timeout: 0.25  # for this long it repeats the last command of a node that has died
    max_velocity: [10.0, 0.0, 15.0]
    min_velocity: [-10.0, 0.0, -15.0]
    max_accel: [100.0, 0.0, 200.0]
    max_decel: [-100.0, 0.0, -200.0]

# A costmap keeps coming when the lidar has died. From Jazzy on, this stops the car instead.
collision_monitor:
  ros__parameters:
    source_timeout: 0.4  # four scans at 10 Hz
